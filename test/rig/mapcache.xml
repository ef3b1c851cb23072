<mapcache>
  <cache name="disk" type="disk"><base>$DIR/tiles</base></cache>
  <locker type="disk"><directory>$DIR</directory></locker>
  <source name="world" type="wms">
    <http><url>$SOURCE/cgi-bin/mapserv?map=world</url></http>
    <getmap><params><LAYERS>islands</LAYERS><FORMAT>image/png</FORMAT></params></getmap>
    <getfeatureinfo>
      <info_formats>text/plain</info_formats>
      <params><QUERY_LAYERS>islands</QUERY_LAYERS></params>
    </getfeatureinfo>
  </source>
  <!-- The dimension MAP is sent to MapServer, and so chooses the mapfile. -->
  <source name="either" type="wms">
    <http><url>$SOURCE/cgi-bin/mapserv</url></http>
    <getmap><params><LAYERS>islands</LAYERS><FORMAT>image/png</FORMAT><TRANSPARENT>TRUE</TRANSPARENT></params></getmap>
  </source>
  <format name="either" type="MIXED"><transparent>PNG</transparent><opaque>JPEG</opaque></format>
  <tileset name="world">
    <source>world</source>
    <cache>disk</cache>
    <grid>WGS84</grid>
    <grid>GoogleMapsCompatible</grid>
    <format>PNG</format>
    <metatile>2 2</metatile>
    <metabuffer>16</metabuffer>
    <expires>3600</expires>
  </tileset>
  <tileset name="mixed">
    <source>either</source>
    <cache>disk</cache>
    <grid>GoogleMapsCompatible</grid>
    <format>either</format>
    <expires>3600</expires>
    <dimensions>
      <dimension type="values" name="MAP" default="world"><value>world</value><value>night</value></dimension>
    </dimensions>
  </tileset>
  <service type="wms" enabled="true">
    <full_wms>assemble</full_wms>
    <format allow_client_override="true">PNG</format>
  </service>
  <service type="wmts" enabled="true"/>
  <service type="tms" enabled="true"/>
  <service type="gmaps" enabled="true"/>
  <service type="ve" enabled="true"/>
  <errors>report</errors>
</mapcache>
